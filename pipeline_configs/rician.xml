<?xml version="1.0" encoding="UTF-8"?>
<!-- A magnitude image with Rician noise, fully sampled or not. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget>
      <classname>IterativeReconGadget</classname>
      <property name="rician_weights" value="rician"/>
      <property name="weights" value="real_valued"/>
      <property name="real_valued" value="true"/>
      <!-- z is to keep its noise, and one coil's noise estimate includes signal. -->
      <property name="noise_factor" value="0.4"/>
      <property name="iterations" value="16"/>
      <property name="views" value="4"/>
      <property name="fidelity_steps" value="2"/>
    </gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
